import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import sirv from 'sirv';

/** Serves a built site on the loopback address, by default with the two headers that let WebAssembly use threads. */
export async function serveSite(folder: string, port: number, { isIsolated = true } = {}): Promise<Server> {
  const files = sirv(folder, {
    setHeaders(response): void {
      if (!isIsolated) return;
      response.setHeader('cross-origin-opener-policy', 'same-origin');
      response.setHeader('cross-origin-embedder-policy', 'require-corp');
    },
  });
  const server = createServer(files).listen(port, '127.0.0.1');
  await once(server, 'listening');
  return server;
}
