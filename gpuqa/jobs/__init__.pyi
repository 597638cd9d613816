from .cluster import DaskCluster as DaskCluster
from .executor import Executor as Executor, Failure as Failure
from .folder_lock import lock_folder as lock_folder
from .known_files import KnownFile as KnownFile, stamp_of as stamp_of
from .local import LocalPool as LocalPool, start_fork_server as start_fork_server
from .opening import open_executor as open_executor
from .plugin_digests import plugin_digest as plugin_digest
from .plugins import name_on_worker as name_on_worker, pickled_plugin as pickled_plugin
from .result_stores import open_results as open_results
from .worker import Worker as Worker, gpu_slots as gpu_slots
