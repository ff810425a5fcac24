import { ApiError } from '@hookstream/client';
import { createContext, use, useEffect, useId, useRef, useState, type ComponentProps, type ReactNode } from 'react';
import { Notice } from './states.js';

/** How the API shows a stored credential, and is told to keep it. */
export const MASK = '***';

const ErrorContext = createContext<Error | null | undefined>(undefined);

/** A mistake that the page finds before asking the server, in the server's own form. */
export function fieldProblem(path: string, message: string): ApiError {
  return new ApiError('INVALID_REQUEST', `${path}: ${message}`, { details: [{ path, message }] });
}

const unfold = (field: HTMLElement) => field.closest('details')?.setAttribute('open', '');

/** Shows each detail of a refusal beside the field that has its path as `name`, and any other refusal on top. */
export function Form({
  error,
  onSubmit,
  children,
}: {
  error?: Error | null;
  onSubmit: () => void;
  children: ReactNode;
}) {
  const form = useRef<HTMLFormElement>(null);
  const top = useRef<HTMLDivElement>(null);
  const [unplaced, setUnplaced] = useState<Error>();
  useEffect(() => {
    if (!error) return;
    const fields = [...(form.current?.querySelectorAll<HTMLElement>('[aria-invalid=true]') ?? [])];
    fields.forEach(unfold);
    fields[0]?.focus();
    setUnplaced(fields.length > 0 ? undefined : error);
  }, [error]);
  useEffect(() => void top.current?.scrollIntoView({ block: 'center' }), [unplaced]);
  return (
    <form
      ref={form}
      className="stack"
      // The browser says nothing of a wrong field that is out of sight.
      onInvalid={({ target }) => target instanceof HTMLElement && unfold(target)}
      onSubmit={(event) => {
        event.preventDefault();
        onSubmit();
      }}
    >
      {error && error === unplaced && (
        <div ref={top}>
          <Notice tone="bad">{error.message}</Notice>
        </div>
      )}
      <ErrorContext value={error}>{children}</ErrorContext>
    </form>
  );
}

interface FieldProps {
  /** The field's path in the request. */
  name: string;
  label: string;
  hint?: ReactNode;
  value: string;
  onChange: (value: string) => void;
  /** Set when the server has a value for it that cannot be read. */
  credential?: { isKept: boolean; toggle: () => void } | undefined;
}

function useField({ name, label, hint, value, onChange, credential }: FieldProps) {
  const id = useId();
  const error = use(ErrorContext);
  const isHere = (path: string) => path === name || path.startsWith(`${name}.`) || path.startsWith(`${name}[`);
  const detail = error instanceof ApiError ? error.details.find(({ path }) => isHere(path)) : undefined;
  const problem = detail && `${label}${detail.path === name ? '' : ` (${detail.path})`}: ${detail.message}`;
  const note = problem ?? hint;
  return {
    control: {
      id,
      name,
      value,
      onChange: (event: { target: { value: string } }) => onChange(event.target.value),
      'aria-invalid': problem !== undefined,
      'aria-describedby': note ? `${id}-note` : undefined,
      ...(credential?.isKept && { placeholder: 'Stored. Type to replace it', required: false }),
    },
    around: (control: ReactNode) => (
      <div className="field">
        <label htmlFor={id}>{label}</label>
        {control}
        {credential && (
          <small>
            <button type="button" className="link-button" onClick={credential.toggle}>
              {credential.isKept ? 'Remove the stored one' : 'Keep the stored one'}
            </button>
          </small>
        )}
        {note && (
          <small id={`${id}-note`} className={problem && 'problem'}>
            {note}
          </small>
        )}
      </div>
    ),
  };
}

type Extras<Tag extends 'input' | 'textarea'> = Omit<ComponentProps<Tag>, keyof FieldProps>;
const AS_TYPED = { autoComplete: 'off', autoCapitalize: 'off', spellCheck: false };

export function TextField({ name, label, hint, value, onChange, credential, ...rest }: FieldProps & Extras<'input'>) {
  const { control, around } = useField({ name, label, hint, value, onChange, credential });
  return around(<input {...AS_TYPED} {...rest} {...control} />);
}

export function NumberField(props: FieldProps & Extras<'input'>) {
  return <TextField type="number" step="any" {...props} />;
}

export function CodeField({
  name,
  label,
  hint,
  value,
  onChange,
  credential,
  ...rest
}: FieldProps & Extras<'textarea'>) {
  const { control, around } = useField({ name, label, hint, value, onChange, credential });
  return around(<textarea rows={3} {...AS_TYPED} {...rest} {...control} />);
}

/** Values and their labels. */
export function Options({ options }: { options: Record<string, string> }) {
  return Object.entries(options).map(([value, label]) => (
    <option key={value} value={value}>
      {label}
    </option>
  ));
}

export function SelectField({ options, ...props }: FieldProps & { options: Record<string, string> }) {
  const { control, around } = useField(props);
  return around(
    <select {...control}>
      <Options options={options} />
    </select>,
  );
}

export type Bind<Name extends string> = (name: Name) => Pick<FieldProps, 'name' | 'value' | 'onChange' | 'credential'>;

/**
 * The texts of a form's fields, by name. `field` gives the props that bind one. A field that has not been edited follows
 * `initial`. A stored credential is `MASK` in the draft, and its field is empty, so nothing can be typed onto the mask.
 */
export function useDraft<Name extends string>(initial: Record<Name, string>) {
  const [edits, setEdits] = useState<Partial<Record<Name, string>>>({});
  const draft: Record<Name, string> = { ...initial, ...edits };
  const field: Bind<Name> = (name) => {
    const set = (value: string) => setEdits((now) => ({ ...now, [name]: value }));
    if (initial[name] !== MASK) return { name, value: draft[name], onChange: set };
    const isKept = draft[name] === MASK;
    const credential = { isKept, toggle: () => set(isKept ? '' : MASK) };
    return { name, value: isKept ? '' : draft[name], onChange: (value) => set(value || MASK), credential };
  };
  return { draft, field };
}

export const numberOf = (text: string) => (text.trim() === '' ? undefined : Number(text));
export const textOf = (text: string) => text.trim() || undefined;
export const listOf = (text: string) => text.split(/[,\n]/).flatMap((item) => textOf(item) ?? []);
