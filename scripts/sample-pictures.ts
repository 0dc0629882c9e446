// Pictures to follow the manual with: npm run sample-pictures
import { cpSync, existsSync } from 'node:fs';
import { iconFolder } from './icon-sets.js';

const FOLDERS = { photos: false, captioned: true };

for (const [folder, hasNames] of Object.entries(FOLDERS)) {
  if (existsSync(folder)) {
    console.log(`${folder} is there already, and stays as it is.`);
    continue;
  }
  cpSync(await iconFolder('twemoji', 32, hasNames), folder, { recursive: true });
  console.log(`Wrote ${folder}, from Twemoji: by Twitter and other contributors, under CC BY 4.0.`);
}
