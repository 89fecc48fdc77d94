import { z } from "zod";

// PostgreSQL's text cannot hold a zero byte.
const label = z.string().trim().min(1).max(100).regex(/^\P{Cc}*$/u, "Has a control character");

/** The body of `POST /orders`. */
export const newOrderSchema = z.strictObject({
  customer: label,
  lines: z.array(z.strictObject({ sku: label, quantity: z.int().min(1).max(1_000) }))
    .min(1).max(50)
    .refine(
      (lines) => new Set(lines.map(({ sku }) => sku)).size === lines.length,
      "Has the same sku twice",
    ),
});

/** An order as a customer asks for it. */
export type NewOrder = z.infer<typeof newOrderSchema>;

/** The `:id` of `GET /orders/:id`. */
export const orderIdSchema = z.uuid("An order's id is a UUID");
