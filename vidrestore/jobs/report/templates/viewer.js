"use strict";
const stage = document.getElementById("stage");
const wipe = document.getElementById("wipe");
// `zoom` is in screen pixels for each row of the picture, or 0 to fit; (x, y) is the point at the centre, in 0..1.
const state = { moment: "0", view: "after", zoom: "0", x: 0.5, y: 0.5 };
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function scale() {
  return Math.max(1, (state.zoom * stage.querySelector("img").naturalHeight) / stage.clientHeight);
}

function draw() {
  const margin = 0.5 / scale();
  state.x = clamp(state.x, margin, 1 - margin);
  state.y = clamp(state.y, margin, 1 - margin);
  for (const [name, value] of Object.entries({ scale: scale(), x: state.x, y: state.y, wipe: `${wipe.value}%` })) {
    stage.style.setProperty(`--${name}`, value);
  }
  stage.classList.toggle("zoomed", state.zoom !== "0");
  for (const image of stage.querySelectorAll("img")) {
    image.hidden = image.dataset.moment !== state.moment || !["before", state.view].includes(image.dataset.kind);
  }
  for (const tag of stage.querySelectorAll("[data-for]")) tag.hidden = tag.dataset.for !== state.view;
  for (const button of document.querySelectorAll(".viewer button")) {
    const [key, value] = Object.entries(button.dataset)[0];
    button.setAttribute("aria-pressed", state[key] === value);
  }
}

// Where a pointer is, in 0..1 across and down the stage.
function place(event) {
  const box = stage.getBoundingClientRect();
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
}

function pan(across, down) {
  state.x += across / scale();
  state.y += down / scale();
}

for (const button of document.querySelectorAll(".viewer button")) {
  button.addEventListener("click", () => {
    Object.assign(state, button.dataset);
    draw();
  });
}

stage.addEventListener("pointerdown", (down) => {
  const wiping = scale() === 1 || down.target.id === "divider";
  let last = place(down);
  stage.setPointerCapture(down.pointerId);
  stage.onpointermove = (event) => {
    const now = place(event);
    if (wiping) wipe.value = 100 * now[0];
    else pan(last[0] - now[0], last[1] - now[1]);
    last = now;
    draw();
  };
});
stage.addEventListener("lostpointercapture", () => (stage.onpointermove = null));

stage.addEventListener("dblclick", (event) => {
  const [across, down] = place(event);
  pan(across - 0.5, down - 0.5);
  state.zoom = state.zoom === "0" ? "8" : "0";
  draw();
});

stage.addEventListener("keydown", (event) => {
  const steps = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] };
  if (!(event.key in steps) || scale() === 1) return;
  event.preventDefault();
  pan(...steps[event.key]);
  draw();
});

wipe.addEventListener("input", draw);
window.addEventListener("resize", draw);
window.addEventListener("load", draw);
