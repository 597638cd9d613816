from .databases import LOCAL_OUT as LOCAL_OUT, error_code as error_code, lacks_locks as lacks_locks
from .errors import (
    GpuError as GpuError,
    GpuqaError as GpuqaError,
    WorkerError as WorkerError,
    about as about,
    gpu_failure as gpu_failure,
    unknown_name as unknown_name,
)
from .file_names import as_file_name as as_file_name, as_text as as_text
from .machine import check_jobs as check_jobs, core_count as core_count, processor_name as processor_name
from .messages import Message as Message
from .output_kinds import (
    INTERNAL as INTERNAL,
    PICTURE as PICTURE,
    PICTURE_MARK as PICTURE_MARK,
    REPORT as REPORT,
    UNMARKED as UNMARKED,
    Kind as Kind,
    csv_kind as csv_kind,
    json_kind as json_kind,
)
from .outputs import (
    StrPath as StrPath,
    atomic_path as atomic_path,
    check_outputs as check_outputs,
    csv_cell as csv_cell,
    overwriting as overwriting,
    strict_json as strict_json,
    text_output as text_output,
    write_bytes as write_bytes,
    write_csv as write_csv,
    write_json as write_json,
    write_text as write_text,
)
from .programs import (
    describe_exit as describe_exit,
    file_digest as file_digest,
    likely_cause as likely_cause,
    named_file as named_file,
    run_program as run_program,
)
from .reentrant import holding_once as holding_once
from .registry import Registry as Registry
from .scratch import make_private_folder as make_private_folder
from .stdout import (
    is_standard_output as is_standard_output,
    move_standard_output as move_standard_output,
    reserve_standard_output as reserve_standard_output,
    standard_output as standard_output,
)
from .version import PIPELINE_VERSION as PIPELINE_VERSION, __version__ as __version__
from .wording import counted as counted, listed as listed
