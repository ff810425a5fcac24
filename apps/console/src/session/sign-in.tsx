import { useState } from 'react';
import { Splash } from '../shell/splash.js';
import { Button } from '../ui/button.js';
import { Form, TextField } from '../ui/form.js';
import { clientFor } from './session.js';

export function SignIn({ problem, onKey }: { problem: Error | undefined; onKey: (key: string) => void }) {
  const [key, setKey] = useState('');
  const [error, setError] = useState(problem);
  const [isBusy, setBusy] = useState(false);

  async function check() {
    const bare = key.trim().replace(/^Bearer +/i, '');
    setBusy(true);
    try {
      await clientFor(bare).me();
      onKey(bare);
    } catch (cause) {
      setError(
        cause instanceof TypeError
          ? new Error('An API key has only ASCII letters, digits and signs')
          : cause instanceof Error
            ? cause
            : undefined,
      );
    } finally {
      setBusy(false);
    }
  }

  return (
    <Splash title="Sign in to Hookstream">
      <Form error={error} onSubmit={() => void check()}>
        <TextField
          name="key"
          label="API key"
          type="password"
          required
          autoFocus
          value={key}
          onChange={setKey}
          hint="The server's HOOKSTREAM_API_KEY, or a read or admin key. It is kept until this tab closes."
        />
        <Button type="submit" tone="primary" isBusy={isBusy}>
          Sign in
        </Button>
      </Form>
    </Splash>
  );
}
