for (const figure of document.querySelectorAll("figure")) {
  const button = figure.querySelector("button");
  button.hidden = false;
  button.addEventListener("click", () => {
    const source = new XMLSerializer().serializeToString(figure.querySelector("svg"));
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([source, "\n"], { type: "image/svg+xml" }));
    link.download = figure.id + ".svg";
    link.click();
  });
}
