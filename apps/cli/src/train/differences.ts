import { isSection } from '@langevin/config';

/** A line for each key on which two JSON values differ. Names are only labels, and do not count. */
export function differences(
  before: unknown,
  after: unknown,
  path: string,
  wording = ['was', ', and is now'],
): string[] {
  if (isSection(before) && isSection(after)) {
    const keys = [...new Set([...Object.keys(before), ...Object.keys(after)])].filter(
      (key) => key !== 'name',
    );
    return keys.flatMap((key) => differences(before[key], after[key], `${path}.${key}`, wording));
  }
  const [was, is] = [before, after].map((value) => JSON.stringify(value) ?? 'not set');
  return was === is ? [] : [`  ${path} ${wording[0]} ${was}${wording[1]} ${is}`];
}
