// The parts of OpenTelemetry's API that are used, so that the add-on need not import it.

/** Attributes by name. */
export type Attributes = Record<string, string | number | boolean>;

/** The part of OpenTelemetry's `Span` that is used. */
export interface Span {
  /** Whether the span was sampled. */
  isRecording(): boolean;
  /** Sets one attribute. */
  setAttribute(key: string, value: string | number | boolean): unknown;
  /** Sets the outcome. */
  setStatus(status: { code: number; message?: string }): unknown;
  /** Adds an exception event. */
  recordException(exception: Error | string): unknown;
  /** Ends the span. */
  end(): unknown;
}

/** The part of OpenTelemetry's `Tracer` that is used. */
export interface Tracer {
  /** Runs `fn` in a new child of the active span. */
  startActiveSpan<T>(
    name: string,
    options: { kind: number; attributes: Attributes },
    fn: (span: Span) => T,
  ): T;
}

/** The part of OpenTelemetry's `Meter` that is used. */
export interface Meter {
  /** Makes an instrument that sorts values into buckets. */
  createHistogram(
    name: string,
    options: { description: string; unit: string; advice: { explicitBucketBoundaries: number[] } },
  ): { record(value: number, attributes: Attributes): void };
  /** Makes an instrument that asks for its values when metrics are collected. */
  createObservableUpDownCounter(name: string, options: { description: string; unit: string }): {
    addCallback(fn: (result: { observe(value: number, by: Attributes): void }) => void): void;
    removeCallback(fn: (result: { observe(value: number, by: Attributes): void }) => void): void;
  };
}
