"""The compiled kernel: rows, pages and words, and the inner loops of plans and of forward chaining."""

from .native import (Agenda,Calculate,Cells,Chaining,Deriving,Formula,Guarding,JoinOperator,Lexicon,Metering,OlderThan,Operator,Pages,Plan,Project,Queues,Routing,Rows,Run,Select,Semijoin,Table,WorkCounter,blake2b,compare_sorted,execute,split_cells)

__all__ = ['Agenda', 'Calculate', 'Cells', 'Chaining', 'Deriving', 'Formula', 'Guarding', 'JoinOperator', 'Lexicon', 'Metering', 'OlderThan', 'Operator', 'Pages', 'Plan', 'Project', 'Queues', 'Routing', 'Rows', 'Run', 'Select', 'Semijoin', 'Table', 'WorkCounter', 'blake2b', 'compare_sorted', 'execute', 'split_cells']
