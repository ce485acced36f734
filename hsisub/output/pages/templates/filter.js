// The two fields above the table hide the scenes that lack a text in their name, or a material.
const filters = document.querySelector("#filters");
filters.hidden = false;
filters.oninput = () => {
  const text = filters.querySelector("input").value.toLowerCase();
  const material = filters.querySelector("select")?.value;
  let shown = 0;
  for (const row of document.querySelectorAll("#scenes tbody tr")) {
    const holds = !material || (row.dataset.holds ?? "").split(" ").includes(material);
    row.hidden = !holds || !row.cells[0].dataset.key.toLowerCase().includes(text);
    shown += !row.hidden;
  }
  filters.querySelector("output").value = `${shown.toLocaleString()} shown`;
};
