import { useSession } from '../session/session.js';
import { inCustomerWords } from '../text/customer-words.js';

/** A reason that the server gave inside an answer. The portal says it in the customer's words, as it does errors. */
export function ServerWords({ text = '' }: { text: string | undefined }) {
  return useSession().isPortal ? inCustomerWords(text) : text;
}
