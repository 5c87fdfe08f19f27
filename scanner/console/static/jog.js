// A held button or key asks for one step after another. The server keeps no such state, so the
// stage stands as soon as the requests end, whatever ends them.
(() => {
  const FIRST_REPEAT_MS = 400;
  const REPEAT_MS = 60;
  let timer = null;
  let isByPointer = false;

  function ask(button, held) {
    if (!window.socket?.connected || !button.isConnected) return release();
    const { axis, sign } = button.dataset;
    emitEvent("jog", { axis: Number(axis), sign: Number(sign), held, at: Date.now() / 1000 });
    timer = setTimeout(() => ask(button, true), held ? REPEAT_MS : FIRST_REPEAT_MS);
  }

  function press(button) {
    release();
    if (button && button.offsetParent !== null) ask(button, false);
  }

  function release() {
    clearTimeout(timer);
  }

  addEventListener("pointerdown", (event) => {
    isByPointer = true;
    if (event.button === 0) press(event.target.closest("[data-axis]"));
  });
  addEventListener("keydown", (event) => {
    const isTyping = event.target.closest("input, textarea, [role=listbox]");
    if (isTyping || event.ctrlKey || event.altKey || event.metaKey) return release();
    const buttons = [...document.querySelectorAll("[data-axis]")];
    const button = buttons.find((one) => one.dataset.keys.split(" ").includes(event.key.toLowerCase()));
    if (button) event.preventDefault();
    if (event.repeat) return;
    isByPointer = false;
    press(button);
  });
  addEventListener("pointerout", (event) => {
    const isStillOn = event.relatedTarget?.closest("[data-axis]") === event.target.closest("[data-axis]");
    if (isByPointer && !isStillOn) release();
  });
  for (const end of ["pointerup", "pointercancel", "keyup", "blur", "contextmenu", "pagehide"]) {
    addEventListener(end, release);
  }
  document.addEventListener("visibilitychange", release);
})();
