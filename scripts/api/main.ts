// Rewrites api/current.txt from the built packages. At a release, copy it to api/COMMIT.txt.
import { writeFileSync } from 'node:fs';
import { apiReport } from './report.js';

writeFileSync('api/current.txt', `${(await apiReport(process.argv[2] ?? '.')).join('\n')}\n`);
