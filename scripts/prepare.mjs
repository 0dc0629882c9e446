// npm runs this when it installs the repository from a git URL. It is JavaScript because nothing is built yet.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';

// pnpm runs it too, in the middle of the setup that it would start.
const isInsideSetup = process.env.npm_config_user_agent?.startsWith('pnpm');
if (!isInsideSetup && !existsSync('apps/cli/dist/main.js'))
  execSync('npm run setup && npx tsx scripts/bundle-cli.ts', { stdio: 'inherit' });
