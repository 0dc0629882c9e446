// Adds the two headers that WebAssembly's threads need, on a host that does not send them. It stores nothing.
// The build puts OWN_PATHS before this: the names at the top of the site, since other sites may lie beside them.
addEventListener('install', () => skipWaiting());
addEventListener('activate', (event) => event.waitUntil(clients.claim()));

async function isolated(request) {
  const response = await fetch(request);
  // A redirect cannot be copied, and its target comes through here again.
  if (response.type === 'opaqueredirect') return response;
  const copy = new Response(response.body, response);
  copy.headers.set('cross-origin-opener-policy', 'same-origin');
  copy.headers.set('cross-origin-embedder-policy', 'require-corp');
  return copy;
}

addEventListener('fetch', (event) => {
  const { url, destination } = event.request;
  const [top] = url.slice(registration.scope.length).split(/[/.?#]/);
  if (['document', 'worker'].includes(destination) && OWN_PATHS.includes(top))
    event.respondWith(isolated(event.request));
});
