import { ApiError, Hookstream } from '@hookstream/client';
import { useMutation } from '@tanstack/react-query';
import { useEffect, useRef } from 'react';
import { useSession } from '../session/session.js';
import type { Announcement } from '../text/outcomes.js';
import { toast } from '../ui/toast.js';

type Run<Result, Input> = (api: Hookstream, input: Input) => Promise<Result>;

const isKeySpent = (error: unknown) =>
  error instanceof ApiError && error.details.some(({ path }) => path === 'Idempotency-Key');

/**
 * Every write of the console and the portal. It is not sent again while it is under way, and `run` gets a client with an
 * idempotency key that lasts until the write succeeds. So pressing again after a lost answer does nothing twice.
 */
function useWrite<Result, Input>(
  run: Run<Result, Input>,
  outcomes: { onSuccess?: ((result: Result) => void) | undefined; onError?: (error: Error) => void },
) {
  const { api } = useSession();
  const key = useRef<string>(undefined);
  const isUnderWay = useRef(false);
  const mutation = useMutation({
    ...outcomes,
    async mutationFn(input: Input) {
      try {
        const result = await run(api.with({ idempotencyKey: (key.current ??= Hookstream.newKey()) }), input);
        key.current = undefined;
        return result;
      } catch (error) {
        if (!isKeySpent(error)) throw error;
        key.current = undefined;
        const message =
          'Your earlier try went through, so this one was not sent. Look at its result before you try again.';
        throw new Error(message, { cause: error });
      }
    },
    onSettled: () => void (isUnderWay.current = false),
  });
  function mutate(input: Input, then?: { onSuccess: (result: Result) => void }): void {
    if (isUnderWay.current) return;
    isUnderWay.current = true;
    mutation.mutate(input, then);
  }
  const { data, error, isPending } = mutation;
  return { mutate, data, error, isPending };
}

/** A call whose refusal is shown by the form that made it, or announced if that has been closed meanwhile. */
export function useSubmit<Result, Input = void>(run: Run<Result, Input>, onSuccess?: (result: Result) => void) {
  const isShown = useRef(false);
  useEffect(() => {
    isShown.current = true;
    return () => void (isShown.current = false);
  }, []);
  return useWrite(run, { onSuccess, onError: ({ message }) => void (isShown.current || toast(message, 'bad')) });
}

/** A call made by one click, whose outcome is announced: in fixed words, or in those that `done` makes of its answer. */
export function useAction<Result, Input = void>(
  run: Run<Result, Input>,
  done: string | ((result: Result, isPortal: boolean) => Announcement),
) {
  const { isPortal } = useSession();
  function onSuccess(result: Result): void {
    const { text, tone } = typeof done === 'string' ? { text: done, tone: undefined } : done(result, isPortal);
    toast(text, tone);
  }
  return useWrite(run, { onSuccess, onError: ({ message }) => toast(message, 'bad') });
}
