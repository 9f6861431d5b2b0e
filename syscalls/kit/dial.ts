/** Connecting to an admitted address from inside a fence that knows the host only by its name. */
import { isIP, type Socket } from "node:net";

export interface Dial {
  /** Options for `net.connect` or `http.get`. */
  readonly options: { readonly host: string; readonly port: number; readonly family: number };
  /** Call this on the socket before it connects. */
  guard(socket: Socket): void;
}

/**
 * Dials `address` itself where the fence allows. If not, Deno looks the name up again, and the guard
 * ends a connection that would go anywhere but to that address or, if it is public, another such.
 */
export async function dial(name: string, address: string, port: number): Promise<Dial> {
  const family = isIP(address);
  const host = family === 6 ? `[${address}]:${port}` : `${address}:${port}`;
  if (Deno.permissions.querySync({ name: "net", host }).state === "granted") {
    return { options: { host: address, port, family }, guard() {} };
  }
  const { default: ipaddr } = await import("ipaddr.js");
  const isPublic = (one: string): boolean => ipaddr.process(one).range() === "unicast";
  return {
    options: { host: name.replace(/^\[|\]$/g, ""), port, family },
    guard(socket) {
      socket.on("lookup", (error, found) => {
        if (error || found === address || (isPublic(address) && isPublic(found))) return;
        socket.destroy(new Error(`${name} now leads to ${found}, which was not admitted`));
      });
    },
  };
}
