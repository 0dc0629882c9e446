import { statSync } from 'node:fs';
import { warn } from '@langevin/config';
import { listImages } from '@langevin/data/node';

export const isTensorFile = (path: string): boolean => /\.safetensors$/i.test(path);

export function filesOf(path: string): string[] {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ? listImages(path, warn) : [path];
}
