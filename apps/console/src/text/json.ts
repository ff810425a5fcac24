export interface Token {
  kind: 'key' | 'string' | 'literal' | 'plain';
  text: string;
}

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]|[^\s{}[\],:"]+/g;
const MAX_INDENT = 24;

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

export const isJsonType = (contentType: string) => /^[^;]*[/+]json\s*(;|$)/i.test(contentType);

/** Indents valid JSON by moving only its white space. Parsing it would round large numbers and reorder keys. */
export function indented(json: string): Token[] {
  const parts = json.match(TOKEN) ?? [];
  let depth = 0;
  const newLine = () => `\n${'  '.repeat(Math.min(depth, MAX_INDENT))}`;
  const opens = (part: string | undefined) => part === '{' || part === '[';
  const closes = (part: string | undefined) => part === '}' || part === ']';
  return parts.map((text, index): Token => {
    const [before, after] = [parts[index - 1], parts[index + 1]];
    if (opens(text)) {
      depth++;
      return { kind: 'plain', text: closes(after) ? text : text + newLine() };
    }
    if (closes(text)) {
      depth--;
      return { kind: 'plain', text: opens(before) ? text : newLine() + text };
    }
    if (text === ',') return { kind: 'plain', text: text + newLine() };
    if (text === ':') return { kind: 'plain', text: ': ' };
    return { kind: text.startsWith('"') ? (after === ':' ? 'key' : 'string') : 'literal', text };
  });
}
