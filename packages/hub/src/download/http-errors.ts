// What an error answer means: the server's own reason, the user's next step, and how long to wait.

const MAX_REASON_LENGTH = 300;

const LOG_IN = 'run `hf auth login`, set HF_TOKEN, or give a token';

/** A server may echo what it was sent, so `secrets` are taken out of its reason. */
export function explain({ status, headers }: Response, secrets: readonly string[]): string {
  const reason = secrets
    .reduce((text, secret) => text.replaceAll(secret, '…'), headers.get('x-error-message') ?? '')
    .slice(0, MAX_REASON_LENGTH);
  return `HTTP ${status}${reason && `, ${JSON.stringify(reason)}`}`;
}

/** A sentence to append, or nothing. `page` is that of a model on the hub. */
export function adviceFor({ status, headers }: Response, page: string | undefined): string {
  const code = headers.get('x-error-code');
  if (code === 'RevisionNotFound') return '. The model has no such revision';
  if (code === 'GatedRepo')
    return `. The model is gated: accept its licence at ${page ?? 'its page'}, and with that account ${LOG_IN}`;
  if (![401, 403, 404].includes(status)) return '';
  if (!page) return '. Give the URL with the credentials that the server needs';
  return status === 403
    ? `. The account or its token has no access: ask for it at ${page}, or ${LOG_IN}`
    : `. It does not exist, or it is private or gated: ${LOG_IN}`;
}

/** From Retry-After, as seconds or a date, or from a RateLimit such as `"resolvers";r=0;t=200`. */
export function secondsToWait({ status, headers }: Response): number | undefined {
  const after = headers.get('retry-after') ?? '';
  const limits = status === 429 ? (headers.get('ratelimit')?.split(',') ?? []) : [];
  const waits = [
    /^\d+(\.\d+)?$/.test(after) ? Number(after) : Math.ceil((Date.parse(after) - Date.now()) / 1000),
    // A limit with requests remaining is not the one that was hit.
    ...limits
      .filter((limit) => !/;\s*r=[1-9]/.test(limit))
      .map((limit) => Number(/;\s*t=(\d+)/.exec(limit)?.[1])),
  ].filter(Number.isFinite);
  return waits.length > 0 ? Math.max(0, ...waits) : undefined;
}
