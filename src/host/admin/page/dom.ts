/**
 * The functions in this folder run in the browser, which is sent their source text. So each must stand alone: it may
 * import types, and gets everything else as an argument.
 */

/** As much of the browser as the page uses. TypeScript's own DOM types would change `setTimeout` for all of Node. */
export interface PageNode {
  readonly nodeName: string;
  readonly childNodes: ArrayLike<PageNode>;
  readonly style: { cssText: string };
  nodeValue: string | null;
  value?: string;
  getAttribute(name: string): string | null;
  getAttributeNames(): string[];
  setAttribute(name: string, value: string): void;
  removeAttribute(name: string): void;
  append(child: PageNode): void;
  replaceWith(other: PageNode): void;
  remove(): void;
}

export interface PageDocument {
  title: string;
  readonly hidden: boolean;
  getElementById(id: string): PageNode;
  createElement(tag: string): PageNode;
  createElementNS(namespace: string, tag: string): PageNode;
  createTextNode(text: string): PageNode;
  addEventListener(type: string, listener: (event: { target: PageNode }) => void): void;
}

export interface Tag {
  readonly name: string;
  readonly attributes: Readonly<Record<string, string>>;
  readonly children: readonly (Tag | string)[];
}

export type Content = Tag | string | false | undefined | readonly Content[];
export type Dom = ReturnType<typeof makeDom>;

/** Text only ever becomes a text node or an attribute's value, so nothing that is shown can be markup. */
export function makeDom(document: PageDocument) {
  const flat = (content: Content): (Tag | string)[] =>
    Array.isArray(content) ? content.flatMap(flat) : content ? [content as Tag | string] : [];

  /** `selector` is a tag with its classes, as in `div.card.wide`. */
  function h(selector: string, content?: Content, attributes: Tag["attributes"] = {}): Tag {
    const [name, ...classes] = selector.split(".");
    return { name: name || "div", attributes: { class: classes.join(" "), ...attributes }, children: flat(content) };
  }

  function create(wanted: Tag | string): PageNode {
    if (typeof wanted === "string") return document.createTextNode(wanted);
    if (wanted.name !== "svg" && wanted.name !== "path") return document.createElement(wanted.name);
    return document.createElementNS("http://www.w3.org/2000/svg", wanted.name);
  }

  function update(node: PageNode, wanted: Tag | string): void {
    if (typeof wanted === "string") {
      if (node.nodeValue !== wanted) node.nodeValue = wanted;
      return;
    }
    for (const name of node.getAttributeNames()) if (!(name in wanted.attributes)) node.removeAttribute(name);
    for (const [name, value] of Object.entries(wanted.attributes)) {
      // The content security policy forbids the attribute, and allows the property.
      if (name === "style") node.style.cssText = value;
      else if (node.getAttribute(name) !== value) node.setAttribute(name, value);
    }
    render(node, wanted.children);
  }

  /** Changes only what differs, so that focus, selection and animations last. */
  function render(parent: PageNode, content: Content): void {
    const children = flat(content);
    for (const [index, wanted] of children.entries()) {
      const old = parent.childNodes[index];
      const fits = old?.nodeName.toLowerCase() === (typeof wanted === "string" ? "#text" : wanted.name);
      const node = old && fits ? old : create(wanted);
      if (old === undefined) parent.append(node);
      else if (!fits) old.replaceWith(node);
      update(node, wanted);
    }
    while (parent.childNodes.length > children.length) parent.childNodes[children.length]?.remove();
  }

  return { h, render };
}
