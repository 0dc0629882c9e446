// Points are fractions of an element's box.
async function placeOf(element, [across, down]) {
  await element.scrollIntoViewIfNeeded();
  const { x, y, width, height } = await element.boundingBox();
  return { x: x + across * width, y: y + down * height };
}

/** With the mouse. */
export async function stroke(page, surface, from, to) {
  const [start, end] = [await placeOf(surface, from), await placeOf(surface, to)];
  await page.mouse.move(start.x, start.y);
  await page.mouse.down();
  await page.mouse.move(end.x, end.y, { steps: 4 });
  await page.mouse.up();
}

/** With a finger. */
export async function swipe(page, surface, from, to) {
  const devtools = await page.context().newCDPSession(page);
  const touch = (type, ...touchPoints) => devtools.send('Input.dispatchTouchEvent', { type, touchPoints });
  await touch('touchStart', await placeOf(surface, from));
  await touch('touchMove', await placeOf(surface, to));
  await touch('touchEnd');
}

/** A file or folder from the disk, as from a file manager. */
export async function drop(page, target, path) {
  const devtools = await page.context().newCDPSession(page);
  const place = await placeOf(target, [0.5, 0.5]);
  const data = { items: [], files: [path], dragOperationsMask: 1 };
  for (const type of ['dragEnter', 'dragOver', 'drop'])
    await devtools.send('Input.dispatchDragEvent', { type, ...place, data });
}
