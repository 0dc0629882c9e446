import { serveSite } from './server.js';

const port = Number(process.env.PORT ?? 4173);
await serveSite('dist', port);
console.log(`The docs are at http://127.0.0.1:${port}/`);
