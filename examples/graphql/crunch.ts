import { crunch } from "graphql-crunch";
import { isAsyncIterable, type Plugin } from "graphql-yoga";
// graphql-crunch needs this, and does not declare it.
import "tslib";

const FORMAT = 2;

/**
 * With `?crunch` in the URL, sends each repeated object once. Objects are compared by content and
 * not by id, so one author that is selected with different fields stays two objects.
 */
export const crunchOnRequest: Plugin = {
  onExecutionResult({ request, result, setResult }): void {
    if (!new URL(request.url).searchParams.has("crunch")) return;
    if (!result || isAsyncIterable(result) || !result.data) return;
    setResult({ ...result, data: crunch(result.data, FORMAT) });
  },
};
