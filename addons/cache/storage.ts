import { unknownOptionCheck } from "../../option_names.ts";

/** Where entries are kept. Either method may return a promise. */
export interface CacheStorage {
  /** Gives the text that was set under a key, if it is still there. */
  get(key: string): string | null | undefined | PromiseLike<string | null | undefined>;
  /** Keeps a text, which is of no use after `ttl` milliseconds. */
  set(key: string, entry: string, ttl: number): unknown;
}

/** The bounds of a {@linkcode MemoryStorage}. */
export interface MemoryStorageOptions {
  /** The most entries. Default 1,000. */
  maxEntries?: number;
  /** The most bytes of keys and entries, at two a character. Default 64 MiB. */
  maxBytes?: number;
}

const checkOptions = unknownOptionCheck<MemoryStorageOptions>(
  "MemoryStorage",
  { maxEntries: true, maxBytes: true },
  { ttl: "each query gives its own, in a comment such as -- @cache-ttl 60" },
);

const sizeOf = (key: string, entry: string): number => 2 * (key.length + entry.length);

/** Keeps entries in this process. When it is full, the least recently used go first. */
export class MemoryStorage implements CacheStorage {
  // In order of use, the oldest first.
  readonly #entries = new Map<string, { entry: string; expires: number }>();
  readonly #maxEntries: number;
  readonly #maxBytes: number;
  #bytes = 0;

  /** Makes an empty storage. */
  constructor(options: MemoryStorageOptions = {}) {
    checkOptions(options);
    const { maxEntries = 1_000, maxBytes = 64 * 2 ** 20 } = options;
    for (const [name, bound] of Object.entries({ maxEntries, maxBytes })) {
      if (typeof bound === "number" && bound >= 1) continue;
      throw new RangeError(`Cannot create a MemoryStorage: ${name} must be 1 or more`);
    }
    this.#maxEntries = maxEntries;
    this.#maxBytes = maxBytes;
  }

  /** Gives an entry that has not expired. */
  get(key: string): string | undefined {
    const kept = this.#entries.get(key);
    if (!kept || Date.now() >= kept.expires) return void this.delete(key);
    this.#entries.delete(key);
    this.#entries.set(key, kept);
    return kept.entry;
  }

  /** Keeps an entry for `ttl` milliseconds, unless it alone is over `maxBytes`. */
  set(key: string, entry: string, ttl: number): void {
    this.delete(key);
    if (sizeOf(key, entry) > this.#maxBytes) return;
    this.#entries.set(key, { entry, expires: Date.now() + ttl });
    this.#bytes += sizeOf(key, entry);
    for (const oldest of this.#entries.keys()) {
      if (this.#entries.size <= this.#maxEntries && this.#bytes <= this.#maxBytes) break;
      this.delete(oldest);
    }
  }

  /** Drops one entry, and says whether it was there. */
  delete(key: string): boolean {
    const kept = this.#entries.get(key);
    if (kept) this.#bytes -= sizeOf(key, kept.entry);
    return this.#entries.delete(key);
  }

  /** Drops every entry. */
  clear(): void {
    this.#entries.clear();
    this.#bytes = 0;
  }
}
