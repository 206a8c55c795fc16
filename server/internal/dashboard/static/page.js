// Signing in, and keeping the view that the address names up to date.

import { api } from "./api.js";
import { showChannel } from "./channel.js";
import { $ } from "./dom.js";
import { showOverview } from "./overview.js";

const refreshEvery = 1000;
const subscriptionsListed = 5000;

const fromAddress = (name) => new URLSearchParams(location.hash.slice(1)).get(name);

// A token in the address is after the "#", which browsers do not send.
if (fromAddress("token")) {
  sessionStorage.token = fromAddress("token");
  history.replaceState(null, "", location.pathname + location.hash.replace(/token=[^&]*&?/, "").replace(/^#$/, ""));
}

async function refresh() {
  try {
    if (sessionStorage.token) {
      const status = await api(`v1/status?limit=${fromAddress("channel") ? subscriptionsListed : 0}`);
      const channel = chooseView();
      await (channel ? showChannel(channel, status) : showOverview(status));
      $("trouble").textContent = "";
    }
  } catch (error) {
    $("trouble").textContent = error instanceof TypeError ? "The server does not answer." : error.message;
  }
  chooseView();
}

// chooseView returns the channel that is shown, if any.
function chooseView() {
  const signedIn = Boolean(sessionStorage.token);
  const channel = signedIn && fromAddress("channel");
  $("login").hidden = signedIn;
  $("server").hidden = !signedIn || Boolean(channel);
  $("details").hidden = $("faults").hidden = $("place").hidden = !channel;
  $("channel").textContent = channel || "";
  return channel;
}

$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.token = $("token").value.trim();
  $("token").value = "";
  refresh();
};
window.onhashchange = refresh;

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resume) => setTimeout(resume, refreshEvery));
}
