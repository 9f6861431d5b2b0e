import { Buffer } from "node:buffer";

/**
 * The repositories of a folder over HTTPS, through `git http-backend`, with a Git LFS server beside
 * them. The login is me:hunter2. `answer` may reply to a request first.
 */
export function gitServer(root, tls, answer = () => {}) {
  const large = new Map();

  async function lfs(request, { origin, pathname }) {
    const oid = pathname.split("/").at(-1);
    if (request.method === "GET") return new Response(large.get(oid));
    if (request.method === "PUT") return new Response(void large.set(oid, await request.bytes()));
    if (oid !== "batch") return new Response(null, { status: 404 });
    const { operation, objects } = await request.json();
    const actionOf = ({ oid }) => ({ [operation]: { href: `${origin}/info/lfs/${oid}` } });
    return Response.json({ objects: objects.map((one) => ({ ...one, actions: actionOf(one) })) }, {
      headers: { "content-type": "application/vnd.git-lfs+json" },
    });
  }

  async function git(request, { pathname, search }) {
    const child = new Deno.Command("git", {
      args: ["http-backend"],
      stdin: "piped",
      stdout: "piped",
      stderr: "null",
      env: {
        GIT_PROJECT_ROOT: root,
        GIT_HTTP_EXPORT_ALL: "1",
        REMOTE_USER: "me",
        REQUEST_METHOD: request.method,
        PATH_INFO: pathname,
        QUERY_STRING: search.slice(1),
        CONTENT_TYPE: request.headers.get("content-type") ?? "",
      },
    }).spawn();
    await new Blob([await request.bytes()]).stream().pipeTo(child.stdin).catch(() => {});
    const output = Buffer.from((await child.output()).stdout);
    const cut = output.indexOf("\r\n\r\n");
    const lines = output.subarray(0, cut).toString().split("\r\n");
    const headers = new Headers(lines.map((line) => line.split(/: (.*)/, 2)));
    const status = parseInt(headers.get("status") ?? "200");
    return new Response(output.subarray(cut + 4), { status, headers });
  }

  const options = { hostname: "127.0.0.1", port: 0, onListen() {}, ...tls };
  const server = Deno.serve(options, (request) => {
    const url = new URL(request.url);
    if (request.headers.get("authorization") !== `Basic ${btoa("me:hunter2")}`) {
      return new Response(null, { status: 401, headers: { "www-authenticate": "Basic" } });
    }
    return answer(request) ?? (url.pathname.includes("/info/lfs/") ? lfs : git)(request, url);
  });
  return {
    host: `localhost:${server.addr.port}`,
    large,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
