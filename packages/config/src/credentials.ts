/** Up to the last @ of the authority. After a colon that starts no port, a password may hold any character. */
const USER = /\b([a-z]{2,9}:\/+)(?:[^\s/:]*:(?!\d*[/?#])[^\s"]*|[^\s/?#"]*)@/gi;
/** Without the punctuation of the sentence around the URL. */
const QUERY = /\b([a-z]{2,9}:\/[^\s?#"]*)[?#][^\s"]*?(?=[.,:;)'`]?(?:[\s"]|$))/gi;

/** `text` with every URL in it less its user, password, query and fragment, any of which may be a secret. */
export const withoutCredentials = (text: string): string => text.replace(USER, '$1').replace(QUERY, '$1');
