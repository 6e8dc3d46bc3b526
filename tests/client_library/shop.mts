// Records an event, asks for a list and reports it, through types generated from /openapi.json.
// `.ci/typescript` compiles and runs it.

import assert from "node:assert/strict";
import createClient from "openapi-fetch";
import type { paths } from "./driftrec.js";

const [baseUrl, key] = process.argv.slice(2);
assert(baseUrl && key, "usage: node shop.mjs URL KEY");
const driftrec = createClient<paths>({ baseUrl, headers: { "X-API-Key": key } });
const user_id = "ann/50%";

const saved = await driftrec.POST("/v1/items/batch", {
  body: {
    items: [
      { item_id: "tea", categories: ["drinks"], metadata: { price: 4 } },
      { item_id: "coffee", categories: ["drinks"], metadata: { price: 6 } },
      { item_id: "pot", categories: ["kitchen"], metadata: { price: 30 } },
      { item_id: "kettle", categories: ["kitchen"], metadata: { price: 80 } },
    ],
  },
});
assert.equal(saved.data?.created, 4);

const recorded = await driftrec.POST("/v1/ratings", {
  body: { user_id, item_id: "tea", type: "purchase", event_id: crypto.randomUUID() },
});
assert.equal(recorded.data?.status, "recorded");

const { data: list } = await driftrec.GET("/v1/users/{user_id}/recommendations", {
  params: {
    path: { user_id },
    query: { category: ["drinks", "kitchen"], filter: "metadata.price < 50" },
  },
});
assert(list);
const item_ids: string[] = list.items.map((entry) => entry.item_id);
assert.deepEqual(item_ids.toSorted(), ["coffee", "pot"]);

const reported = await driftrec.POST("/v1/impressions", {
  body: { impressions: [{ user_id, item_ids, list_id: list.list_id, placement: "home" }] },
});
assert.equal(reported.data?.recorded, 1);

await driftrec.POST("/v1/ratings", { body: { user_id, item_id: "pot", type: "view" } });
const { data: outcomes } = await driftrec.GET("/v1/admin/outcomes");
assert.deepEqual([outcomes?.impressions, outcomes?.taken], [1, 1]);

// A field with a default may be left out.
const ranked = await driftrec.POST("/v1/users/{user_id}/rank", {
  params: { path: { user_id } },
  body: { item_ids },
});
assert.equal(ranked.data?.items.length, 2);

// @ts-expect-error: the compiler and the service both miss the item.
const refused = await driftrec.POST("/v1/ratings", { body: { user_id } });
assert.equal(refused.error?.detail, "item_id: is required");

console.log(`The TypeScript client recorded, listed and reported: ${item_ids.join(", ")}`);
