/** A stateful JSON-RPC service. It applies every request that it gets, so a repeat would show in `log`. */
export function rpcService({ methods = {}, before, after } = {}) {
  const log = [];
  const stop = new AbortController();
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, signal: stop.signal, onListen() {} },
    async (request) => {
      const { id, method, params } = await request.json();
      const reply = (result) => Response.json({ jsonrpc: "2.0", id, result });
      if (method === "receipt") {
        const entry = log.find(({ key }) => key === params.idempotencyKey);
        return reply(
          entry ? { outcome: "committed", result: entry.result } : { outcome: "not_started" },
        );
      }
      await before?.(method, params);
      const entry = { method, params, key: request.headers.get("idempotency-key") };
      log.push(entry);
      entry.result = await methods[method]?.(params) ?? { done: method };
      return await after?.(method, params) ?? reply(entry.result);
    },
  );
  return {
    log,
    url: `http://127.0.0.1:${server.addr.port}`,
    [Symbol.asyncDispose]: () => Promise.resolve(stop.abort()),
  };
}
