import type { Plugin } from '../plugin.js';

interface Settings {
  /** More things to look for: a regular expression under the words for it. */
  patterns?: Record<string, string>;
  /** Event types that are meant to carry credentials. */
  except?: string[];
}

const patterns = new Map([
  ['a private key', /-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----/],
  ['an AWS access key', /\b(AKIA|ASIA)[A-Z0-9]{16}\b/],
  ['a GitHub token', /\bgh[pousr]_[A-Za-z0-9]{36}/],
  ['a Stripe live key', /\b[sr]k_live_[A-Za-z0-9]{16}/],
  ['a Hookstream API key', /\bhsk_[0-9a-z]{1,40}_[0-9a-f]{64}/],
]);
let except: string[] = [];

/** A webhook cannot be taken back, so a message that holds a credential is refused before it is stored. */
const refuseSecrets: Plugin<Settings> = {
  name: 'refuse-secrets',

  init(settings) {
    for (const [what, pattern] of Object.entries(settings.patterns ?? {})) patterns.set(what, new RegExp(pattern));
    except = [settings.except ?? []].flat();
  },

  onAccept({ eventType, payload }) {
    if (except.includes(eventType)) return undefined;
    // In JSON, the `n` of an escaped line break would hide the start of a word after it.
    const text = payload.toString().replace(/\\[nrt]/g, ' ');
    for (const [what, pattern] of patterns) if (pattern.test(text)) return { reject: `the payload holds ${what}` };
    return undefined;
  },
};

export default refuseSecrets;
