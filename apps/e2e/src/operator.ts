import { hookstream } from './hookstream.js';
import type { Node } from './node.js';
import type { Exit, Program } from './program.js';

/** The built command, pointed at a node. Its standard input is a pipe. */
export function operatorOf({ url }: Pick<Node, 'url'>) {
  const start = (args: string[], input: string | Buffer = ''): Program => {
    const program = hookstream(args, { env: { HOOKSTREAM_URL: url } });
    program.child.stdin.on('error', () => undefined).end(input);
    return program;
  };
  const run = (args: string[], input?: string | Buffer): Promise<Exit> => start(args, input).exited;
  /** Runs a command that must succeed, and resolves with what it printed. */
  const text = async (args: string[], input?: string | Buffer): Promise<string> => {
    const { code, stdout, stderr } = await run(args, input);
    if (code !== 0) throw new Error(`hookstream ${args.join(' ')} exited with ${code}: ${stderr}`);
    return stdout;
  };
  const json = async (args: string[], input?: string | Buffer): Promise<unknown> =>
    JSON.parse(await text([...args, '--json'], input));
  return { start, run, text, json };
}
