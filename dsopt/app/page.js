// What only the browser can do for the app: refuse a file that is too large, tell screen readers what
// ipywidgets does not, and notice that the connection has gone. MOST_UPLOAD_BYTES is set before this runs.

document.title = "dsopt planners";
document.documentElement.lang = "en";

// A larger file would close the connection without a word. The upload button keeps its input out of the
// document, where only its click can reach it.
HTMLInputElement.prototype.click = function () {
  if (this.type === "file" && !this.guarded) {
    this.guarded = true;
    this.addEventListener("change", refuseIfTooLarge, { capture: true });
  }
  HTMLElement.prototype.click.call(this);
};

function refuseIfTooLarge(event) {
  const size = [...event.target.files].reduce((sum, file) => sum + file.size, 0);
  if (size > MOST_UPLOAD_BYTES) {
    event.stopImmediatePropagation();
    alert(
      `This upload has ${Math.ceil(size / 2 ** 20)} MB, and the app takes up to ${MOST_UPLOAD_BYTES / 2 ** 20} MB.` +
        " Export fewer rows or columns, or give the file to 'dsopt run', which takes 500 MB.",
    );
  }
}

// A widget can be given classes but no attributes, so its classes say which attributes it needs.
function describeForScreenReaders() {
  const each = (selector, act) => document.querySelectorAll(selector).forEach(act);
  each(".dsopt-app", (app) => app.setAttribute("role", "main"));
  each(".dsopt-live", (status) => status.setAttribute("aria-live", "polite"));
  each(".dsopt-fold", (button) => button.setAttribute("aria-expanded", button.classList.contains("dsopt-open")));
  each(".dsopt-app .widget-upload", (button) => button.setAttribute("aria-label", button.title));
  each(".dsopt-app .widget-radio-box", (box) => {
    box.setAttribute("role", "radiogroup");
    box.setAttribute("aria-label", "Points of the curve");
  });
  each(".dsopt-field", (field) => {
    const control = field.querySelector("input, select");
    const hint = field.querySelector(".widget-html-content");
    if (control && hint) {
      hint.id = `${control.id}-hint`;
      control.setAttribute("aria-describedby", hint.id);
    }
  });
}
new MutationObserver(describeForScreenReaders).observe(document.body, {
  subtree: true,
  childList: true,
  attributeFilter: ["class"],
});

const banner = document.createElement("div");
banner.className = "dsopt-banner";
banner.setAttribute("role", "alert");

function setCutOff(words) {
  document.body.classList.toggle("dsopt-cut-off", Boolean(words));
  if (!words) {
    banner.remove();
  } else if (!banner.isConnected || banner.textContent !== words) {
    banner.textContent = words;
    document.body.prepend(banner);
  }
}

// The page asks the kernel for a sign of life. Silence may pass, so the downloads are only hidden meanwhile.
// A solver can keep the kernel from answering, so a page that is at work waits longer.
const PULSE_MILLISECONDS = 2000;
const PATIENCE = { idle: 5, busy: 60 };
let lastAnswer = null;
let unanswered = 0;

function takePulse() {
  const pulse = document.querySelector(".dsopt-pulse");
  if (!pulse) return;
  unanswered = pulse.textContent === lastAnswer ? unanswered + 1 : 0;
  lastAnswer = pulse.textContent;
  const patience = document.querySelector(".dsopt-busy") ? PATIENCE.busy : PATIENCE.idle;
  const silent = unanswered > patience;
  setCutOff(silent ? "dsopt is not answering, so the downloads are withdrawn. If this lasts, reload the page." : "");
  pulse.click();
}
const pulseTimer = setInterval(takePulse, PULSE_MILLISECONDS);

// A closed connection may have lost a change, so the page cannot be trusted again even if it reconnects.
function giveUp() {
  clearInterval(pulseTimer);
  setCutOff(
    "The connection to dsopt is lost, so this page no longer works and its downloads are gone. " +
      "Reload it. If the app was stopped, start it again and open its new address.",
  );
  document.querySelectorAll(".dsopt-app a[download]").forEach((link) => link.remove());
  document.querySelectorAll(".dsopt-app").forEach((app) => (app.inert = true));
}

// The page's socket is not exposed. It shows itself when it sends.
const send = WebSocket.prototype.send;
WebSocket.prototype.send = function (data) {
  this.addEventListener("close", giveUp);
  send.call(this, data);
};
