import { describe, expect, test } from "vitest";
import { check } from "./support.js";

const modules = (list: string) => check(`output.console:\nfilebeat.modules:\n${list}`);

describe("filebeat.modules", () => {
  test("a bare name runs every fileset with its preset, in which $ is literal", async () => {
    const { inputs, errors } = await modules("- module: shop");
    expect(errors).toEqual([]);
    expect(inputs.map(({ id }) => id)).toEqual(["filebeatreceiver/shop.orders", "filebeatreceiver/shop.errors"]);
    expect(inputs[0]).toMatchObject({
      definition: { type: "log" },
      options: { paths: ["/nowhere/orders.log*", "/nowhere/old.log"], multiline: { match: "after" } },
      inputProcessors: [{ id: "add_tags", options: { tags: ["${literal}"] } }],
    });
  });

  test("only listed filesets run, and var.paths replaces all of the preset's paths", async () => {
    const { inputs } = await modules(`
- {module: shop, orders.var.paths: /a.log, slowlog.enabled: false}
- {module: shop, orders: {enabled: true, var: {paths: [/b.log]}}, errors.enabled: false}
- {module: other, enabled: false}`);
    expect(inputs).toMatchObject([{ options: { paths: ["/a.log"] } }, { options: { paths: ["/b.log"] } }]);
    expect(inputs[0]?.id).not.toBe(inputs[1]?.id);
  });

  test("`input` is laid over the preset, and its processors come before the parsing", async () => {
    const { inputs } = await modules(`
- module: shop
  orders.input: {multiline.max_lines: 7, exclude_files: [], tags: web, processors: [{drop_fields.fields: [x]}]}`);
    expect(inputs).toMatchObject([
      {
        options: { exclude_files: [], multiline: { match: "after", max_lines: 7 } },
        decoration: { tags: ["web"], fields: { event: { dataset: "shop.orders" } } },
        inputProcessors: [{ id: "drop_fields" }, { id: "add_tags" }],
      },
    ]);
  });

  test("a filestream input gets the preset under its own names", async () => {
    const { inputs, warnings } = await modules("- {module: shop, orders.input: {type: filestream, id: o}}");
    expect(warnings).toEqual([]);
    expect(inputs).toMatchObject([{ inputId: "o", options: { parsers: [{ multiline: { match: "after" } }] } }]);
  });

  test("what is not supported is an error", async () => {
    const { errors } = await modules(`- module: shp
- {module: shop, order: {}}
- {module: shop, errors.var.use_journald: true}
- errors: {}
- {module: shop, errors.input.type: probe}`);
    expect(errors).toEqual([
      '1.yml:3: error: filebeat.modules.0.module: unknown module "shp"; did you mean "shop"?',
      expect.stringMatching(/^1.yml:4: .*no such fileset; did you mean "orders"/),
      expect.stringMatching(/^1.yml:5: .*var.use_journald: is not supported/),
      expect.stringMatching(/^1.yml:6: .*needs a "module"/),
      expect.stringMatching(/^1.yml:7: .*a fileset reads files/),
    ]);
  });
});

describe("external files", () => {
  const config = `output.console:
filebeat.config:
  inputs: {path: "in (1)/*.yml", reload.enabled: true}
  modules.path: \${path.config}/modules.d/*.yml`;

  test("are read in the order of their names, with Filebeat's variables", async () => {
    const { inputs, warnings } = await check(config, {
      files: {
        "in (1)/b.yml": "- {type: probe, id: b, text: '${NO:fallback}'}",
        "in (1)/a.yml": "- {type: probe, id: a}",
        "in (1)/empty.yml": "# nothing",
        "modules.d/shop.yml": "- {module: shop, errors: }",
        "modules.d/other.yml.disabled": "- module: other",
      },
    });
    expect(inputs.map(({ id }) => id.split("/")[1])).toEqual(["a", "b", "shop.errors"]);
    expect(inputs[1]?.options).toEqual({ text: "fallback" });
    expect(warnings).toEqual([]);
  });

  test("problems name their own file and line", async () => {
    const { errors } = await check(config, {
      files: {
        "in (1)/a.yml": "- type: probe\n  id: a\n  count: many",
        "in (1)/b.yml": "\n- {type: probe, id: a}",
        "in (1)/c.yml": "type: probe",
        "modules.d/shop.yml": "- module: shop\n orders:",
      },
    });
    expect(errors).toEqual([
      "in (1)/a.yml:3: error: filebeat.config.inputs.0.count: expected a number, not text",
      expect.stringMatching(/^in \(1\)\/b.yml:2: .*\(in \(1\)\/a.yml:1\) has this id too/),
      expect.stringMatching(/^in \(1\)\/c.yml:1: .*expected a list/),
      expect.stringMatching(/^modules.d\/shop.yml:2: .*not valid YAML/),
    ]);
  });

  test("a pattern that matches nothing leaves the other inputs", async () => {
    const { inputs, errors } = await check(`${config}\nfilebeat.inputs: [{type: probe}]`);
    expect([inputs.length, errors]).toEqual([1, []]);
    expect((await check(config)).errors).toEqual([]);
    expect((await check(config.replace("enabled: true", "enabled: false"))).errors).toEqual([
      expect.stringContaining("no input is enabled"),
    ]);
  });
});
