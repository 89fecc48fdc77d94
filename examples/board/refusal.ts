/** A request that the board turns down. Its message is for the person who made it. */
export class Refusal extends Error {
  constructor(message: string, readonly status: number = 400) {
    super(message);
  }
}
