export const SHAPES = ['disc', 'square'];
export const SIDE = 12;

/** A black disc, or the outline of a square, at a random size. */
export function drawShape(label: number): OffscreenCanvas {
  const canvas = new OffscreenCanvas(SIDE, SIDE);
  const context = canvas.getContext('2d') as OffscreenCanvasRenderingContext2D;
  const [centre, radius] = [SIDE / 2, 2.5 + Math.floor(3 * Math.random())];
  if (SHAPES[label] === 'square')
    context.strokeRect(centre - radius, centre - radius, 2 * radius, 2 * radius);
  else context.arc(centre, centre, radius, 0, 2 * Math.PI);
  context.fill();
  return canvas;
}
