import type { DatabaseSync } from "node:sqlite";
import { HostError } from "../errors.ts";
import { STORE_FORMAT } from "./port.ts";

/** "LBOS", which tells our files from other SQLite databases. */
const APPLICATION_ID = 0x4c424f53;

/** Entry N takes a store from format N to N + 1. A released entry never changes. */
export const MIGRATIONS: readonly string[] = [`
  CREATE TABLE runs (
    n INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, workspace TEXT NOT NULL,
    status TEXT NOT NULL, asking INTEGER NOT NULL, epoch INTEGER NOT NULL, owner TEXT NOT NULL,
    summary TEXT NOT NULL, head TEXT NOT NULL
  ) STRICT;
  CREATE INDEX runs_by_workspace ON runs (workspace, n);
  CREATE INDEX runs_by_status ON runs (status, n);
  CREATE INDEX runs_asking ON runs (n) WHERE asking = 1;
  CREATE TABLE state (
    run TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (run, key)
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE ledger (
    run TEXT NOT NULL, seq INTEGER NOT NULL, body TEXT NOT NULL, hash TEXT NOT NULL,
    PRIMARY KEY (run, seq)
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE payloads (
    run TEXT NOT NULL, hash TEXT NOT NULL, form TEXT NOT NULL, bytes INTEGER NOT NULL,
    body BLOB NOT NULL, UNIQUE (run, hash)
  ) STRICT;
  CREATE TABLE names (
    id TEXT PRIMARY KEY, run TEXT NOT NULL, seq INTEGER NOT NULL
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE inbox (
    n INTEGER PRIMARY KEY, run TEXT NOT NULL, id TEXT NOT NULL, command TEXT NOT NULL, result TEXT,
    UNIQUE (run, id)
  ) STRICT;
  CREATE INDEX inbox_open ON inbox (run, n) WHERE result IS NULL;
  CREATE TABLE shared (
    kind TEXT NOT NULL, key TEXT NOT NULL, generation INTEGER NOT NULL, value TEXT NOT NULL,
    PRIMARY KEY (kind, key)
  ) STRICT, WITHOUT ROWID;
`];

/** Checks that the database is ours and not newer, and brings it to this format in one transaction. */
export function migrate(db: DatabaseSync, path: string, migrations = MIGRATIONS): void {
  if (formatOf(db, path, migrations.length) === migrations.length) return;
  db.exec("BEGIN IMMEDIATE");
  try {
    // Another process may have done it while this one waited for the lock.
    for (const step of migrations.slice(formatOf(db, path, migrations.length))) db.exec(step);
    db.exec(
      `PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${migrations.length}`,
    );
    db.exec("COMMIT");
  } finally {
    if (db.isTransaction) db.exec("ROLLBACK");
  }
}

function formatOf(db: DatabaseSync, path: string, newest: number = STORE_FORMAT): number {
  const { application, format, tables } = db.prepare(`
    SELECT application_id AS application, user_version AS format,
      (SELECT count(*) FROM sqlite_schema) AS tables
    FROM pragma_application_id, pragma_user_version
  `).get() as { application: number; format: number; tables: number };
  if (application === 0 && format === 0 && tables === 0) return 0;
  if (application !== APPLICATION_ID || format < 1) {
    throw new HostError(
      "usage",
      `${path} is not a libos store, and was left as it is. Choose another folder with --state.`,
    );
  }
  if (format > newest) {
    throw new HostError(
      "usage",
      `${path} has format ${format}, from a newer version of libos; this one reads up to format ` +
        `${newest}. Upgrade libos, or choose another folder with --state.`,
    );
  }
  return format;
}
