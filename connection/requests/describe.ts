import type { StatementDescription } from "../../query/result.ts";
import type { Connection } from "../connection.ts";
import { Body, parseParameterDescription, parseRowDescription } from "../protocol/backend.ts";
import { Backend, unexpectedMessage } from "../protocol/codes.ts";
import { Request } from "./request.ts";

/** Asks for a statement's types, without running it. */
export class Describe extends Request<StatementDescription> {
  readonly #text: string;
  readonly #description: StatementDescription = { parameters: [], columns: [] };

  constructor(text: string) {
    super();
    this.#text = text;
  }

  override get text(): string {
    return this.#text;
  }

  override get canJoin(): boolean {
    return true;
  }

  write({ wire: { writer } }: Connection): void {
    writer.parse("", this.#text);
    writer.describeStatement("");
    writer.sync();
  }

  receive(type: number, bytes: Uint8Array, start: number, end: number): void {
    const body = new Body(bytes, start, end);
    if (type === Backend.parameterDescription) {
      this.#description.parameters = parseParameterDescription(body).map((typeOid) => ({
        typeOid,
      }));
    } else if (type === Backend.rowDescription) {
      this.#description.columns = [...parseRowDescription(body).columns];
    } else if (type !== Backend.parseComplete && type !== Backend.noData) {
      throw unexpectedMessage(type);
    }
  }

  protected succeed(): void {
    this.resolve(this.#description);
  }
}
