import { javascript } from '@codemirror/lang-javascript';
import { syntaxHighlighting } from '@codemirror/language';
import { classHighlighter } from '@lezer/highlight';
import { EditorView, minimalSetup } from 'codemirror';

export function createEditor(parent: Element, doc: string, onEdit: (doc: string) => void): EditorView {
  const label = EditorView.contentAttributes.of({ 'aria-label': 'Code that you can edit' });
  return new EditorView({
    parent,
    doc,
    extensions: [
      minimalSetup,
      EditorView.lineWrapping,
      javascript({ typescript: true }),
      syntaxHighlighting(classHighlighter),
      label,
      EditorView.updateListener.of(({ docChanged, state }) => docChanged && onEdit(state.doc.toString())),
    ],
  });
}
