// Shows the precomputed frame that matches the sliders of the explorer around this script.
(() => {
  const root = document.currentScript.parentElement;
  const data = JSON.parse(root.querySelector('script[type="application/json"]').textContent);
  const sliders = [...root.querySelectorAll("input")];
  const update = () => {
    let frame = 0;
    sliders.forEach((slider, i) => {
      const label = data.labels[i][slider.valueAsNumber];
      frame = frame * data.labels[i].length + slider.valueAsNumber;
      slider.nextElementSibling.textContent = label;
      slider.setAttribute("aria-valuetext", label);
    });
    const [pictures, readout] = data.frames[frame];
    root.querySelectorAll("img").forEach((image, i) => (image.src = data.pictures[pictures[i]]));
    root.querySelector(".mc-readout").textContent = readout;
  };
  sliders.forEach((slider) => slider.addEventListener("input", update));
  update();
})();
