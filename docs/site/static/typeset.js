for (const element of document.querySelectorAll(".tex")) {
  katex.render(element.textContent, element, {displayMode: element.tagName === "DIV", throwOnError: false});
}
