import { test } from "vitest";
import { checkCases } from "./kit/index.js";

test.for(["icmp", "dns", "dhcpv4", "http", "vlan-ipv6"])("the public captures of %s", (folder, context) =>
  checkCases(context, folder),
);
