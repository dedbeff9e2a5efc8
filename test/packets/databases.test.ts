import { test } from "vitest";
import { checkCases } from "./kit/index.js";

test.for(["redis", "memcache", "mysql", "pgsql", "mongodb"])(
  "%s gives the expected events of the public captures",
  (type, context) => checkCases(context, type),
);
