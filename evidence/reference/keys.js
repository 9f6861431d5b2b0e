// The keys of a policy or a config, as their schemas have them.
import { z } from "zod";
import { RULE_KINDS } from "../../runtime/authority/resource.ts";

/** Maps each key's path, such as `models.NAME.price.input`, to the values that it takes. */
export function keysOf(schema) {
  const root = z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
  const keys = new Map();
  const formsOf = (node) => node.anyOf?.flatMap(formsOf) ?? [node];
  function visit(node, path) {
    for (const form of formsOf(node)) {
      if (form.items) visit(form.items, `${path}[]`);
      const named = form.additionalProperties;
      if (named && formsOf(named).some((one) => one.properties)) visit(named, `${path}.NAME`);
      for (const [key, child] of Object.entries(form.properties ?? {})) {
        const isKind = /^(allow|ask|deny)$/.test(path) && RULE_KINDS.includes(key);
        const inner = `${path}.${isKind ? "KIND" : key}`.replace(/^\./, "");
        const required = form.required?.includes(key) ? ", required" : "";
        keys.set(inner, describe(child) + required);
        visit(child, inner);
      }
    }
  }
  function describe(node) {
    const forms = formsOf(node).filter(({ type }) => type !== "null");
    const values = forms[0].enum ?? ("const" in forms[0] ? [forms[0].const] : undefined);
    if (values) return values.map((value) => `\`${value}\``).join(", ");
    const words = { string: "text", integer: "number", boolean: "true or false", array: "list" };
    return words[forms[0].type] ?? (forms[0].type === "number" ? "number" : "map");
  }
  visit(root, "");
  return keys;
}
