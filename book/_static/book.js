// Printed output with a run of spaces inside a line is a table, and wrapping would scramble it.
document.addEventListener("DOMContentLoaded", () => {
  for (const output of document.querySelectorAll(".cell_output .output")) {
    const lines = (output.querySelector("pre")?.textContent ?? "").split("\n");
    const rows = lines.filter((line) => /\S {2,}\S/.test(line));
    const longest = (list) => Math.max(0, ...list.map((line) => line.length));
    // A sentence far longer than the table beside it still has to wrap.
    output.classList.toggle("aligned", rows.length > 1 && longest(lines) <= Math.max(100, longest(rows)));
  }
});
