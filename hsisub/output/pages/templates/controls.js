// Small helpers, and the controls that need no pixel.

const one = (selector, root = document) => root.querySelector(selector);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Make an element. Children that are strings stay text. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

for (const command of all(".command")) {
  const code = one("code", command);
  const button = element("button", { type: "button" }, "Copy");
  button.onclick = async () => {
    getSelection().selectAllChildren(code); // so that it can be copied by hand, if the browser refuses
    const isCopied = await navigator.clipboard?.writeText(code.textContent).then(() => true, () => false);
    button.textContent = isCopied ? "Copied" : "Selected";
    setTimeout(() => (button.textContent = "Copy"), 1500);
  };
  command.append(button);
}

// Not every browser unfolds a card that a link leads to.
for (const link of all(".key a")) {
  link.onclick = () => one(link.hash).closest("details")?.setAttribute("open", "");
}
