// Keeps a page on a wall current, and says so when it no longer is.
const main = document.querySelector("main");
let shown = main.innerHTML;

setInterval(async () => {
  if (document.hidden) return;
  let fresh = null;
  try {
    const response = await fetch(location.origin + location.pathname, { signal: AbortSignal.timeout(20000) });
    if (response.ok) fresh = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
  } catch {
    // The banner below tells of it.
  }
  document.body.classList.toggle("stale", !fresh);
  if (!fresh || fresh.innerHTML === shown) return;
  const links = () => [...main.querySelectorAll("a")];
  const focused = main.contains(document.activeElement) ? document.activeElement : null;
  shown = fresh.innerHTML;
  main.replaceChildren(...fresh.childNodes);
  if (focused) links().find((a) => a.href === focused.href && a.textContent === focused.textContent)?.focus({ preventScroll: true });
}, 5000);
