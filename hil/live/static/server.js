// The page's two ways to the server: a socket that brings frames, and requests that command.

const SILENCE_MS = 4000; // the server sends a frame every second, even if nothing has changed
const RETRY_MS = 1000;

const token = new URLSearchParams(location.search).get("token");
export const address = (path) => `${path}?token=${encodeURIComponent(token)}`;

// Resolves to why the server refused the command, or to nothing.
export async function command(body) {
  try {
    const reply = await fetch(address("command"), { method: "POST", body: JSON.stringify(body) });
    return (await reply.json()).refused;
  } catch {
    return "The command did not reach the server.";
  }
}

// The server sends the next frame only when asked, so a slow page skips frames and delays nobody.
export function watch({ onConnect, onFrame, onSilence }) {
  const url = new URL(address("socket"), location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url);
  let silence;
  socket.onopen = onConnect;
  socket.onmessage = ({ data }) => {
    clearTimeout(silence);
    silence = setTimeout(onSilence, SILENCE_MS);
    onFrame(JSON.parse(data));
    // A hidden tab paints nothing, and would wait for a paint for ever.
    let asked = false;
    const ask = () => {
      if (!asked && socket.readyState === WebSocket.OPEN) socket.send("next");
      asked = true;
    };
    requestAnimationFrame(ask);
    setTimeout(ask, RETRY_MS);
  };
  socket.onclose = () => {
    clearTimeout(silence);
    onSilence();
    setTimeout(() => watch({ onConnect, onFrame, onSilence }), RETRY_MS);
  };
}
