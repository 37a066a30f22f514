// What a reader would find wrong with the page as it is laid out now: a list of sentences.
() => {
  const faults = [];
  const article = document.querySelector("article.bd-article");
  const all = (selector) => [...article.querySelectorAll(selector)];
  const words = (element) => element.textContent.trim().slice(0, 60);

  const spare = document.documentElement.scrollWidth - document.documentElement.clientWidth;
  if (spare > 1) faults.push(`the page scrolls sideways by ${spare} px`);

  for (const math of all(".math")) {
    const drawn = math.querySelector("mjx-container");
    if (!drawn || !drawn.getBoundingClientRect().width) faults.push(`not typeset: ${words(math)}`);
    // MathJax draws an unknown command in red instead of reporting it.
    if (math.querySelector("mjx-merror, [data-mjx-error], [mathcolor=red]"))
      faults.push(`bad TeX: ${words(math)}`);
  }

  for (const image of all("img")) {
    const name = image.alt.slice(0, 40) || image.src;
    const style = getComputedStyle(image);
    const scale = image.getBoundingClientRect().width / image.naturalWidth;
    // Sphinx falls back on the file's name.
    if (image.alt.trim().split(/\s+/).length < 3) faults.push(`no alt text: ${name}`);
    if (!image.naturalWidth) faults.push(`not loaded: ${name}`);
    // Labels are 10 points at 100 dots an inch, or 14 px; below 0.6 they are under 8 px.
    else if (scale < 0.6) faults.push(`shrunk to ${scale.toFixed(2)}: ${name}`);
    if (style.filter !== "none") faults.push(`colours altered: ${name}`);
    if (document.documentElement.dataset.theme === "dark" && style.backgroundColor !== "rgb(255, 255, 255)")
      faults.push(`no white behind: ${name}`);
  }

  // What is wider than the column must be inside something that scrolls, from its left edge.
  const column = article.getBoundingClientRect();
  for (const element of all("img, table, pre, mjx-container[display]")) {
    const box = element.getBoundingClientRect();
    let holder = element.parentElement;
    while (holder !== article && !/auto|scroll/.test(getComputedStyle(holder).overflowX))
      holder = holder.parentElement;
    if (box.width && (box.left < column.left - 1 || (box.right > column.right + 1 && holder === article)))
      faults.push(`cut off: ${element.alt || words(element)}`);
  }

  // The contrast ratio of the Web Content Accessibility Guidelines.
  const channels = (colour) => colour.match(/[\d.]+/g).map(Number);
  const luminance = (colour) => {
    const [r, g, b] = channels(colour).map((value) => {
      const v = value / 255;
      return v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4;
    });
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const behind = (element) => {
    if (!element) return "rgb(255, 255, 255)";
    const colour = getComputedStyle(element).backgroundColor;
    return (channels(colour)[3] ?? 1) > 0.5 ? colour : behind(element.parentElement);
  };
  for (const text of all("p, td, th, .cell_output pre, mjx-container")) {
    const ratio = luminance(getComputedStyle(text).color) / luminance(behind(text));
    if (words(text) && Math.max(ratio, 1 / ratio) < 4.5) faults.push(`faint text: ${words(text)}`);
  }

  for (const cell of all("table.dataframe td"))
    if (parseFloat(getComputedStyle(cell).paddingRight) < 4) faults.push("table cells touch");
  for (const output of all(".cell_output .output.stream:not(.aligned)"))
    for (const box of [output, ...output.querySelectorAll("*")])
      if (box.scrollWidth > box.clientWidth + 1 && box.clientWidth)
        faults.push(`printed line does not wrap: ${words(output)}`);

  return [...new Set(faults)];
}
