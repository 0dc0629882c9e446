import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type Browser, chromium } from 'playwright-core';

const SOFTWARE_WEBGPU = ['--enable-unsafe-webgpu', '--use-webgpu-adapter=swiftshader'];

export function findChromium(): string {
  const onPath = (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, 'chromium'));
  const path = process.env.CHROMIUM ?? onPath.find((each) => existsSync(each));
  if (!path) throw new Error("Install Debian's chromium, or set CHROMIUM to the browser's path.");
  return path;
}

/** Headless Chromium, with WebGPU on its software adapter unless `webgpu` is false. */
export function launchChromium({ webgpu = true } = {}): Promise<Browser> {
  return chromium.launch({
    executablePath: findChromium(),
    args: webgpu ? SOFTWARE_WEBGPU : ['--disable-gpu'],
  });
}
