/** Serving other programs, the fleet, and the upkeep of this machine. */
import type { CommandSpec } from "./spec.ts";

const fleet = () => import("../commands/fleet.ts");
const mcp = () => import("../commands/mcp.ts");
const store = () => import("../commands/store.ts");

const ROOT = {
  "--root <dir>": "holds the workspaces that may be hosted (default: the current folder)",
};

export const HOSTING_COMMANDS: readonly CommandSpec[] = [
  {
    usage: "mcp list",
    about: "connect to the servers and list their Tools",
    usual: true,
    runFlags: true,
    load: async () => (await mcp()).list,
  },
  {
    usage: "mcp login <server>",
    about: "authorize libos at a server, in your browser",
    runFlags: true,
    load: async () => (await mcp()).login,
  },
  {
    usage: "mcp logout <server>",
    about: "forget a server's tokens",
    runFlags: true,
    load: async () => (await mcp()).logout,
  },
  {
    usage: "mcp serve",
    about: "offer the admitted Tools to an MCP client on stdio",
    runFlags: true,
    fence: "flags",
    flags: { "--no-forms": "never ask the client's user; what asks waits for libos approve" },
    load: async () => (await import("../gateway/serve.ts")).serveMcp,
  },
  {
    usage: "acp",
    about: "serve an editor over the Agent Client Protocol, on stdio",
    runFlags: true,
    fence: "editor",
    load: async () => (await import("../acp/serve.ts")).serveAcp,
  },
  {
    usage: "store info",
    about: "where the store is, and what it holds",
    usual: true,
    load: async () => (await store()).info,
  },
  {
    usage: "store prune [run]",
    about: "reduce the payloads of finished runs",
    flags: {
      "--older-than <time>": "only runs that ended this long ago, such as 30d",
      "--to <form>": "summary or hash (default: one step further)",
    },
    load: async () => (await store()).prune,
  },
  {
    usage: "store backup <to>",
    about: "copy the store and its key into a new folder",
    load: async () => (await store()).backup,
  },
  {
    usage: "store copy <to>",
    about: "copy the whole store into an empty one",
    load: async () => (await store()).copy,
  },
  {
    usage: "serve",
    about: "the console and its API",
    runFlags: true,
    fence: "root",
    flags: { "--port <n>": "default: 7777; 0 takes any free one", ...ROOT },
    load: async () => (await import("../console/serve.ts")).serve,
  },
  {
    usage: "submit <goal>",
    about: "queue a run for the fleet",
    runFlags: true,
    flags: {
      "--queue <name>": "default: default",
      "--priority <n>": "higher goes first (default: 0)",
    },
    load: async () => (await fleet()).submit,
  },
  {
    usage: "worker",
    about: "take runs from the fleet's queue; its rules are a ceiling",
    runFlags: true,
    fence: "root",
    flags: {
      ...ROOT,
      "--queue <names>": "with commas between (default: default)",
      "--concurrency <n>": "runs at once (default: 8)",
    },
    load: async () => (await fleet()).worker,
  },
  {
    usage: "completions <shell>",
    about: "print the completion script for bash, zsh or fish",
    load: async () => (await import("../commands/completions.ts")).completions,
  },
  {
    usage: "demo",
    about: "a tour that needs no key",
    load: async () => (await import("../commands/demo.ts")).demo,
  },
  {
    usage: "doctor",
    about: "what works on this machine, and how to mend the rest",
    runFlags: true,
    load: async () => (await import("../commands/doctor.ts")).doctor,
  },
];
