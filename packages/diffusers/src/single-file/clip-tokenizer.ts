// The files of CLIP's tokenizer, which no single file carries.

/** A printable byte stands for itself. The others follow them, as the characters from 256 on. */
export function byteTokens(): string[] {
  const printable = Array.from({ length: 256 }, (_, byte) => byte).filter(
    (byte) => (byte > 32 && byte < 127) || (byte > 160 && byte !== 173),
  );
  const others = Array.from({ length: 256 - printable.length }, (_, at) => 256 + at);
  const letters = [...printable, ...others].map((code) => String.fromCharCode(code));
  return [...letters, ...letters.map((letter) => `${letter}</w>`)];
}

export const CLIP_TOKENS = 49_408;

/** The texts of vocab.json and merges.txt. */
export async function clipVocabulary(): Promise<{ vocab: string; merges: string }> {
  // Its 260 kB stay out of the bundles of apps that load no single file.
  const bytes = atob((await import('./clip-merges.js')).CLIP_MERGES);
  const tokens = byteTokens();
  const tokenAt = (at: number): string => tokens[bytes.charCodeAt(at) + 256 * bytes.charCodeAt(at + 1)];
  const merges: string[] = [];
  for (let at = 0; at < bytes.length; at += 4) {
    merges.push(`${tokenAt(at)} ${tokenAt(at + 2)}`);
    tokens.push(tokenAt(at) + tokenAt(at + 2));
  }
  tokens.push('<|startoftext|>', '<|endoftext|>');
  return {
    vocab: JSON.stringify(Object.fromEntries(tokens.map((token, id) => [token, id]))),
    merges: merges.join('\n'),
  };
}
