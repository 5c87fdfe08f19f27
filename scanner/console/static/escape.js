// Esc stops the stage, unless it only closes a list that is open.
addEventListener(
  "keydown",
  (event) => event.key === "Escape" && !document.querySelector(".q-menu") && emitEvent("escape"),
  { capture: true },
);
