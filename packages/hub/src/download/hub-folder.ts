import { InputError, warn } from '@langevin/config';
import type { ByteSource } from '@langevin/files';
import {
  type CachedFile,
  type Caches,
  damaged,
  openWhole,
  type RepoCache,
  type UrlCache,
} from '../caches/cache.js';
import type { Folder, WeightsOfPart } from '../folder.js';
import type { RemoteFolder } from './cache-fallback.js';
import { type Client, type Head, isCommit } from './client.js';
import { UrlFolder, urlOf } from './url-folder.js';

/** Some mirrors name the commit only for a file that exists. Nearly every model has one of these. */
const USUAL_FILES = ['config.json', 'model_index.json'];

/** Paths and revisions become paths in the cache. */
const staysInside = (path: string): boolean =>
  path.split('/').every((name) => !/^\.{0,2}$|[\\:\0]/.test(name));

/** A model on the hub. The first read pins the commit from which all files come. */
export class HubFolder implements RemoteFolder {
  readonly name: string;
  readonly location: string;
  revision?: string;
  /** Whether a file was taken to be missing only because the hub could not be asked. */
  #cacheAlone = false;
  readonly #repo: RepoCache;
  readonly #urls: UrlCache;
  #pinning?: Promise<UrlFolder | undefined>;
  /** True while the cache has files of this commit and the hub has described none. */
  #mayUseCacheAlone = false;

  constructor(
    id: string,
    readonly page: string,
    private readonly asked: string,
    private readonly client: Client,
    private readonly caches: Caches,
    /** The cache has proved not to be enough, so a busy hub is waited for, and a refusal is an error. */
    private readonly needsHub = false,
  ) {
    if (!staysInside(asked))
      throw new InputError(`The revision ${JSON.stringify(asked)} is not a branch, tag or commit.`);
    this.name = this.location = client.name;
    this.#repo = caches.repo(id, page);
    this.#urls = caches.urls;
    client.notice.source = this;
  }

  retryWithHub(failure: InputError): RemoteFolder | undefined {
    if (this.needsHub || !(this.#cacheAlone || this.client.hasDeclinedToWait)) return undefined;
    if (this.client.network.offline)
      throw new InputError(
        `${failure.message} HF_HUB_OFFLINE is set, so the cache may hold only part of the model.`,
      );
    return new HubFolder(this.name, this.page, this.asked, this.client, this.caches, true);
  }

  async has(path: string): Promise<boolean> {
    const plain = await this.#pinned(path);
    if (plain) return plain.has(path);
    // A new commit usually keeps the weights of the last one.
    for (const commit of [this.revision, await this.#repo.getRef(this.asked)])
      if (commit && (await this.#repo.get(commit, path))?.open) return true;
    return false;
  }

  willRead(parts: readonly WeightsOfPart[]): void {
    this.client.notice.parts = parts;
  }

  sizeOf(path: string): Promise<number | undefined> {
    return this.client.sizeOf(urlOf(this.#base(this.revision ?? this.asked), path), path);
  }

  async read(path: string): Promise<ByteSource | undefined> {
    const plain = await this.#pinned(path);
    if (plain) return plain.read(path);
    const commit = this.revision as string;
    const cached = await this.#repo.get(commit, path);
    if (!cached) return this.#download(commit, path);
    if (!cached.open) return undefined;
    const source = await openWhole(cached, await this.#listedSize(cached, commit, path));
    if (source) return source;
    const fresh = (await this.#download(commit, path)) ?? damaged(this.name, path);
    warn(`${this.name}/${path} had changed in the cache, and was downloaded again.`);
    return fresh;
  }

  async recordSuccess(): Promise<void> {
    await (await this.#pinning)?.recordSuccess();
    if (this.revision && this.revision !== this.asked) await this.#repo.setRef(this.asked, this.revision);
  }

  async fallbacks(): Promise<Folder[]> {
    if (isCommit(this.asked)) return [];
    // Python, or a load of one part of a pipeline, may have moved the branch to a commit that is not whole.
    const earlier = this.asked === 'main' ? await this.#repo.unnamedCommits() : [];
    const commits = [(await this.#repo.getRef(this.asked)) ?? [], earlier].flat();
    const plain = new UrlFolder(this.#base(this.asked), this.client, this.#urls);
    return [
      ...commits.filter((commit) => commit !== this.revision).map((commit) => this.#snapshot(commit)),
      ...(await plain.fallbacks()),
    ];
  }

  #snapshot(revision: string): Folder {
    const read = async (path: string): Promise<ByteSource | undefined> => {
      const cached = await this.#repo.get(revision, this.#checked(path));
      return cached?.open && ((await cached.open()) ?? damaged(this.name, path));
    };
    return { name: this.name, location: this.location, revision, read };
  }

  #checked(path: string): string {
    this.client.options.signal?.throwIfAborted();
    if (!staysInside(path)) throw new InputError(`${JSON.stringify(path)} is outside ${this.name}.`);
    return path;
  }

  #pinned(path: string): Promise<UrlFolder | undefined> {
    this.#checked(path);
    this.#pinning ??= this.#pin(path);
    return this.#pinning;
  }

  #base(revision: string): URL {
    return new URL(`${this.page}/resolve/${encodeURIComponent(revision)}/`);
  }

  /** Sets `revision`. Where no commit is to be had, it gives the files as those of a plain URL. */
  async #pin(path: string): Promise<UrlFolder | undefined> {
    if (isCommit(this.asked)) {
      this.revision = this.asked;
      this.#mayUseCacheAlone = !this.needsHub && (await this.#repo.has(this.asked));
      return undefined;
    }
    const base = this.#base(this.asked);
    const last = this.needsHub ? undefined : await this.#repo.getRef(this.asked);
    this.client.hasFallback = last !== undefined;
    const isCached =
      last !== undefined || (!this.needsHub && (await this.#urls.get(urlOf(base, path))) !== undefined);
    let reachable = true;
    try {
      for (const file of new Set([path, ...USUAL_FILES])) {
        const { commit, found } = await this.client.head(urlOf(base, file), file, isCached ? 0 : undefined);
        this.revision = commit;
        if (commit) return undefined;
        // A browser sees no commit for a large file, which comes by a redirect.
        if (found && this.client.network.seesHeaders) break;
      }
      if (last) this.client.warnOfCache(`${this.client.origin} names no commit of ${this.name}.`);
    } catch (error) {
      if (!isCached || !(error instanceof InputError)) throw error;
      this.client.warnOfCache(error.message);
      reachable = false;
    }
    if (!last) return new UrlFolder(base, this.client, this.#urls, reachable);
    this.revision = last;
    this.#mayUseCacheAlone = true;
    return undefined;
  }

  /** Only a hub that has just answered is asked. */
  async #listedSize({ isUnchecked }: CachedFile, commit: string, path: string): Promise<number | undefined> {
    if (!isUnchecked || this.#mayUseCacheAlone) return undefined;
    const head = await this.client.head(urlOf(this.#base(commit), path), path, 0).catch(() => undefined);
    return head?.found ? head.size : undefined;
  }

  /** Python's downloads leave no record of the files that a model lacks, so with no hub an unknown file counts as missing. */
  async #describe(url: string, path: string): Promise<Head | undefined> {
    try {
      if (!this.#cacheAlone) return await this.client.head(url, path, this.#mayUseCacheAlone ? 0 : undefined);
    } catch (error) {
      if (!this.#mayUseCacheAlone || !(error instanceof InputError)) throw error;
      this.client.warnOfCache(error.message);
      this.#cacheAlone = true;
    }
    return undefined;
  }

  async #download(commit: string, path: string): Promise<ByteSource | undefined> {
    const url = urlOf(this.#base(commit), path);
    const head = await this.#describe(url, path);
    if (!head) return undefined;
    if (head.commit && head.commit !== commit)
      throw new InputError(`${this.client.origin} has ${this.name} at ${head.commit}, and not at ${commit}.`);
    if (!head.found) {
      // A bare 404 may only mean that a mirror lacks the file.
      if (head.commit) await this.#repo.putMissing(commit, path);
      return undefined;
    }
    this.#mayUseCacheAlone = false;
    const source = await this.#repo.put({ ...head, commit, path }, (part) =>
      this.client.download(url, path, part, head),
    );
    if (!source) throw new InputError(`${this.name}/${path} is listed, but its download gives HTTP 404.`);
    return source;
  }
}
