scenes: {}
