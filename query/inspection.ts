type Inspect = (value: unknown, options: unknown) => string;

/** Makes `console.log` show these fields for the instances of a class, whose state is private. */
export function showAs<T extends object>(prototype: T, fields: (instance: T) => object): void {
  Object.defineProperty(prototype, Symbol.for("nodejs.util.inspect.custom"), {
    configurable: true,
    writable: true,
    value(this: T, _depth: number, options: unknown, inspect: Inspect): string {
      return `${this.constructor.name} ${inspect({ ...this, ...fields(this) }, options)}`;
    },
  });
}
